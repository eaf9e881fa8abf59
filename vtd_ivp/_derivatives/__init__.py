"""Taylor coefficients of ``fun`` along a curve."""
