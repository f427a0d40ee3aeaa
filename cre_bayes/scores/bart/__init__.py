"""The BART models and their samplers: the only importer of PyMC and PyMC-BART."""
