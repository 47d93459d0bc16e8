"""The plot of the tables of paths."""

from matplotlib.figure import Figure

PEERS = ["penAFT", "HiGHS, all pairs", "glmnet", "adelie", "scikit-survival", "scikit-learn"]


def ratios(page):
    """Yield the path, the peer and its time over ours. An LP that was stopped has no time."""
    case = None
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) == 7 and cells[1] == "survopt":
            case, alphas = cells[0], cells[5]
        elif len(cells) == 7 and cells[1] in PEERS and cells[2] != "missing":
            stopped = cells[1].startswith("HiGHS") and cells[5] != alphas
            if not stopped:
                yield case, cells[1], float(cells[3].replace(",", ""))


def draw(page, file):
    points = list(ratios(page))
    cases = list(dict.fromkeys(case for case, _, _ in points))
    picture = Figure(figsize=(9, 4.6), layout="constrained")
    axes = picture.subplots()
    for marker, name in zip("osD^vP", PEERS, strict=True):
        if own := [(ratio, cases.index(case)) for case, peer, ratio in points if peer == name]:
            axes.plot(*zip(*own, strict=True), marker, label=name, markersize=7)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Time for a path of 50 alphas, as a multiple of survopt's")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.set_yticks(range(len(cases)), cases)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="lower right")
    picture.savefig(file, dpi=110)
