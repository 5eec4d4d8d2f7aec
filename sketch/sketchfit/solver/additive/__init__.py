"""Choosing curves and crosses, which are more columns in the fit, made at solve time.

As in generalised additive models, one curve's or cross's group of columns is called a *smooth*.
"""
