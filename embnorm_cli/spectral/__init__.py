"""Points to neighbours to affinity to eigenvectors to S. Knows no image."""
