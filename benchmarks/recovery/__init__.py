"""Does it find the rules?"""
