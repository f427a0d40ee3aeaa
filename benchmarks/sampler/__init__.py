"""Do the chains mix?"""
