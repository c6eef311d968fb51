"""Challenges, and checking the proofs that answer them."""
