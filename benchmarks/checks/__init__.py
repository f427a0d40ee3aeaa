"""Does a fit name what is wrong with a study?"""
