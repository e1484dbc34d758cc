"""Lay one image on another: undo a shift, or a change of light."""
