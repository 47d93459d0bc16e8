"""Proofs of optimality that others can check without survopt. See docs/proofs.md."""
