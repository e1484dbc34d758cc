"""`embnorm explain`: the evidence for one point, in words and as a figure."""
