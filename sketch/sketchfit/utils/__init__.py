"""Array types, lazy exports, and the loading and caching of compiled kernels."""
