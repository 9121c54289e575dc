"""Readers of ALE's and TRALE's signatures and descriptions."""
