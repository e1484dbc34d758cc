"""Scenes and their heat as pictures for a person."""
