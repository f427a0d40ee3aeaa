"""How does it compare with other tools?"""
