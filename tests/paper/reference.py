"""The definition in docs/algorithm.md, followed step by step with no regard for speed.

It shares no code with the library. Points are sorted lexicographically once, so the lower index wins every tie.
"""

import math
from types import SimpleNamespace

import numpy as np

DEFAULTS = {
    "n_neighbors": 7,
    "density_neighbors": 4,
    "noise_neighbors": 4,
    "noise_threshold": 0.07,
    "min_cluster_size": 35,
    "min_cluster_fraction": 0.0,
    "min_component_size": 7,
    "eps": "auto",
    "eps_min": 0.045,
    "eps_max": 0.075,
    "eps_step": 0.005,
    "assign_noise": False,
    "intrinsic_dim": None,
}


def squared_distances(a, b):
    total = np.zeros((len(a), len(b)))
    for column in range(a.shape[1]):
        total += (a[:, column, None] - b[None, :, column]) ** 2
    return total


class Group:
    def __init__(self, members, squared, p):
        self.members, self.p = members, p
        self.squared = squared[np.ix_(members, members)]
        order = np.argsort(self.squared, axis=1, kind="stable").tolist()
        self.others = [[b for b in row if b != a] for a, row in enumerate(order)]
        self.reach, self.rho = self.density(p.density_neighbors)
        self.least = max(p.min_cluster_size, p.min_cluster_fraction * len(members))

    def density(self, count):
        reach = []
        for a, others in enumerate(self.others):
            total = 0.0
            for b in others[: count - 1]:
                total += math.sqrt(self.squared[a, b])
            reach.append(total)
        smallest = min(reach)
        return reach, [1.0 if r == smallest else (smallest / r) ** self.p.intrinsic_dim for r in reach]

    def isolated(self):
        values = self.density(self.p.noise_neighbors)[1]
        mean = math.fsum(values) / len(values)
        return {a for a, value in enumerate(values) if value / mean < self.p.noise_threshold}

    def expand(self, eps, detect_noise=False):
        rho, k = self.rho, self.p.n_neighbors - 1
        isolated = self.isolated() if detect_noise else set()

        def is_open(a, b):
            onward = [e for e in self.others[b][:k] if e not in isolated]
            return any(abs((rho[a] - rho[b]) - (rho[b] - rho[e])) <= eps for e in onward)

        taken, clusters = set(isolated), []
        for seed in sorted(range(len(rho)), key=lambda a: (self.reach[a], a)):
            if seed in taken:
                continue
            taken.add(seed)
            cluster = [seed]
            for a in cluster:
                for b in self.others[a][:k]:
                    if b not in taken and is_open(a, b):
                        taken.add(b)
                        cluster.append(b)
            clusters.append(cluster)
        return clusters

    def merge(self, clusters):
        large = [list(cluster) for cluster in clusters if len(cluster) >= self.least]
        loose = [a for cluster in clusters if len(cluster) < self.least for a in cluster]
        if not large:
            return [loose] if loose else []
        home = {a: cluster for cluster in large for a in cluster}
        for a in loose:
            home[next(b for b in self.others[a] if b in home)].append(a)
        return large

    def choose_eps(self):
        p, step, previous = self.p, 0, 0
        if p.eps != "auto":
            return p.eps
        while p.eps_max - (p.eps_min + step * p.eps_step) > 1e-9:
            count = sum(len(cluster) >= self.least for cluster in self.expand(p.eps_min + step * p.eps_step))
            if count < previous:
                return p.eps_min + (step - 1) * p.eps_step
            previous, step = count, step + 1
        return p.eps_max

    def absolute(self, clusters, least=1):
        return [sorted(self.members[a] for a in cluster) for cluster in clusters if len(cluster) >= least]


class Reference:
    def __init__(self, X, **parameters):
        self.points, self.point_of_row = np.unique(np.asarray(X, float) + 0.0, axis=0, return_inverse=True)
        self.p = SimpleNamespace(**{**DEFAULTS, **parameters})
        self.p.intrinsic_dim = self.p.intrinsic_dim or self.points.shape[1]
        self.squared = squared_distances(self.points, self.points)
        self.whole = self.group(list(range(len(self.points))))
        self.groups = []  # (depth, size, eps)
        self.noise = []  # the noise points of each pass

    def group(self, members):
        return Group(members, self.squared, self.p)

    def knn_clusters(self):
        return self.number(self.pieces())

    def core_clusters(self):
        whole = self.whole
        return self.number(whole.absolute(whole.merge(whole.expand(self.p.eps, detect_noise=True))))

    def sdc(self):
        final = []
        for piece in self.pieces():
            if len(piece) < self.p.min_cluster_size:
                group = self.group(piece)
                clusters = group.absolute(group.expand(4, detect_noise=True), self.p.min_component_size)
                final += self.record(group, 1, 4, clusters)
            else:
                final += self.refine(piece, 1)
        return self.number(final)

    def pieces(self):
        return self.record(self.whole, 0, 4, self.whole.absolute(self.whole.expand(4), self.p.min_component_size))

    def refine(self, members, depth):
        group = self.group(members)
        eps = group.choose_eps()
        parts = group.absolute(group.merge(group.expand(eps)))
        if len(parts) >= 2:
            return [final for part in self.record(group, depth, eps, parts) for final in self.refine(part, depth + 1)]
        return self.record(group, depth, eps, group.absolute(group.merge(group.expand(eps, detect_noise=True))))

    def record(self, group, depth, eps, clusters):
        self.groups.append((depth, len(group.members), eps))
        if noise := set(group.members).difference(*clusters):
            self.noise.append(frozenset(np.flatnonzero(np.isin(self.point_of_row, list(noise))).tolist()))
        return clusters

    def number(self, clusters):
        labels = np.full(len(self.points), -1)
        for label, cluster in enumerate(sorted(clusters, key=lambda cluster: (-len(cluster), cluster[0]))):
            labels[cluster] = label
        if self.p.assign_noise and clusters:
            clustered = np.flatnonzero(labels >= 0)
            labels = labels[clustered[self.squared[:, clustered].argmin(1)]]
        return labels[self.point_of_row]
