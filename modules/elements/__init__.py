"""Reference elements: degrees of freedom, basis transformation H_T, quadrature and cell maps."""
