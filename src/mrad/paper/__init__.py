"""The method of Zhang, Zhu and Marron (arXiv 0809.1281)."""
