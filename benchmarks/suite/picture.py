"""The plot of the tables of paths."""

from matplotlib.figure import Figure

PEERS = ["penAFT", "HiGHS, all pairs", "glmstar", "adelie", "scikit-survival", "scikit-learn"]
PEERS += ["sortedl1"]


def ratios(page):
    """Yield the path, the peer, its time over ours, and whether it was stopped at that time."""
    case = None
    for line in page.splitlines():
        cells = [cell.strip() for cell in line.split("|")[1:-1]]
        if len(cells) == 7 and cells[1] == "survopt":
            case = cells[0].partition(" (")[0]
        elif len(cells) == 7 and cells[1] in PEERS and cells[3]:
            ratio = float(cells[3].removeprefix("over").replace(",", ""))
            yield case, cells[1], ratio, cells[3].startswith("over")


def draw(page, file):
    points = list(ratios(page))
    cases = list(dict.fromkeys(case for case, *_ in points))
    picture = Figure(figsize=(10, 10), layout="constrained")
    axes = picture.subplots()
    for marker, name in zip("osD^vPX", PEERS, strict=True):
        style = {"color": f"C{PEERS.index(name)}", "markersize": 7}
        for stopped in (False, True):
            own = [(x, cases.index(c)) for c, peer, x, s in points if (peer, s) == (name, stopped)]
            if own:
                label, fill = (f"{name}, stopped", "none") if stopped else (name, "full")
                axes.plot(*zip(*own, strict=True), marker, label=label, fillstyle=fill, **style)
    axes.axvline(1, color="black", linewidth=1)
    axes.set(xscale="log", xlabel="Time for a path of 50 alphas, as a multiple of survopt's")
    axes.xaxis.set_major_formatter("{x:,g}")
    axes.set_yticks(range(len(cases)), cases)
    axes.invert_yaxis()
    axes.grid(alpha=0.3)
    axes.legend(loc="upper right")
    picture.savefig(file, dpi=110)
