"""MATLAB's two file formats, as far as case files use them. Nothing in a file is ever executed."""
