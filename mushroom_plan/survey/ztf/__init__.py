"""ZTF's survey scheduler: the integer programme of Bellm et al. (2019), and its greedy fallback."""
