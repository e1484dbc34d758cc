"""Compare with other images: `fit`, its models, --reference and --together."""
