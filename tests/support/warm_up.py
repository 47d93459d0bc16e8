"""Compiles the native solver into the cache on disk, one loss in each of two processes."""

from concurrent.futures import ProcessPoolExecutor

import survopt as so


def fit(name):
    problem = so.Problem(so.datasets.load_wpbc(), getattr(so.losses, name)(), so.penalties.L1(1))
    net = so.penalties.ElasticNet(0.1)
    so.solve(problem.replace(data=so.datasets.simulate(80, 80, seed=0).data, penalty=net))
    for penalty in (problem.penalty, net, problem.penalty + so.penalties.L1Ball(9)):
        so.path(problem.with_penalty(penalty), n_alphas=5, min_ratio=0.3)


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(fit, ["Gehan", "Cox"]))
