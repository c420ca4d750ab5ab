"""The paper's equations, transcribed one for one with samples as columns. The oracle for the fast code."""

import numpy as np


def weight_vector(x, dictionary, k, locality, mu_g=None):
    """Theorem 2."""
    nearest = np.argsort(np.linalg.norm(dictionary - x[:, None], axis=0))[:k]
    e = np.ones(k)
    difference = np.outer(x, e) - dictionary[:, nearest]
    r = difference.T @ difference
    matrix = r + locality * np.diag(np.diag(r))
    if mu_g is not None:
        matrix += np.diag(mu_g[nearest])
    solved = np.linalg.solve(matrix, e)
    w = np.zeros(dictionary.shape[1])
    w[nearest] = solved / (e @ solved)
    return w


def weight_matrix(samples, dictionary, k, locality, mu_g=None):
    return np.stack([weight_vector(x, dictionary, k, locality, mu_g) for x in samples.T], axis=1)


def dictionary_sweep(samples, dictionary, weights, locality):
    """Theorem 1, for each landmark in turn."""
    dictionary = dictionary.copy()
    for j, row in enumerate(weights):
        others = np.arange(len(weights)) != j
        residual = samples - dictionary[:, others] @ weights[others]
        dictionary[:, j] = (residual @ row + locality * samples @ row**2) / ((1 + locality) * row @ row)
    return dictionary


def objective(samples, dictionary, weights, locality, mu):
    distances = np.sum((samples[:, None, :] - dictionary[:, :, None]) ** 2, axis=0)
    fit = np.linalg.norm(samples - dictionary @ weights) ** 2
    return fit + locality * np.sum(weights**2 * distances) + mu * np.linalg.norm(weights, axis=1).sum()


def compress(channel, high, low, k, locality):
    """One channel [subcarrier, tx] to its embedding [d, tx]."""
    return low @ weight_matrix(np.vstack([channel.real, channel.imag]), high, k, locality)


def reconstruct(embedding, low, high, k, locality):
    real, imag = np.split(high @ weight_matrix(embedding, low, k, locality), 2)
    return real + 1j * imag
