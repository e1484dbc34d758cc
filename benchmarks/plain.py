"""The paper's recipe as one would first write it, with every library at its defaults.

python benchmarks/plain.py IMAGE STRIDE OUT.npy
"""

import sys

import numpy as np
from pynndescent import NNDescent
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import eigsh
from skimage.io import imread
from skimage.util import view_as_windows

if __name__ == "__main__":
    source, stride, target = sys.argv[1:]
    grey = imread(source, as_gray=True).astype(np.float32)
    patches = view_as_windows(grey / grey.max(), 8, int(stride)).reshape(-1, 64)
    neighbours, distances = NNDescent(
        patches, n_neighbors=64, random_state=0, n_jobs=-1
    ).neighbor_graph
    bandwidth = distances[:, 31].astype(float) + 1e-6
    starts, ends = np.repeat(np.arange(len(patches)), 64), neighbours.ravel()
    kernel = np.exp(-0.5 * distances.ravel() ** 2 / bandwidth[starts] / bandwidth[ends])
    half = coo_array((kernel / 2, (starts, ends))).tocsr()
    degree = (half + half.T).sum(axis=1)
    root = diags_array(1 / np.sqrt(degree))
    eigenvectors = eigsh(root @ (half + half.T) @ root, k=50, which="LA")[1]
    np.save(target, (eigenvectors**2).sum(axis=1) / degree)
