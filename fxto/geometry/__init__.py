"""The cut that a level set makes: pieces, quadrature weights and the interface."""
