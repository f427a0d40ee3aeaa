"""Do the intervals cover?"""
