"""What an image is compared with. A package here is one kind of `Scorer`, and knows no file."""
