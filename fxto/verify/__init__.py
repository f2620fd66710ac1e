"""The final check of a design, and the test of its gradients."""
