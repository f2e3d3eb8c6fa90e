"""The one measurement model that reprocessing, its inverse, the budget and Monte Carlo share.

``flights`` reads the metadata, ``setup`` says from them what each flight's ozone includes, and
``terms`` turns that into the terms of the ECC equation at each level. ``sizes`` and ``errors`` do
the same for the terms' uncertainties, which ``linear`` and ``draws`` carry through the equation.
"""
