"""A small PDF writer, and simulated ECGs printed in the layouts of watches and carts."""

import numpy as np

import ecgnn

POINTS_PER_MM = 72 / 25.4
ECG = ecgnn.simulate(10, 500, heart_rate=66, rr_variation=0.08, qt_ms=400, seed=4).record
SCALE = "25 mm/s 10 mm/mV"


def stroke(x, y, piece=None, style="0 G 0.4 w", shared=True):
    """A line in mm, in paths of `piece` segments that may share their end points."""
    points = [f"{a:.3f} {b:.3f}" for a, b in np.column_stack([x, y]) * POINTS_PER_MM]
    piece = piece or len(points)
    parts = (points[i : i + piece + shared] for i in range(0, len(points) - 1, piece))
    return f"{style}\n" + "".join(f"{p[0]} m {' l '.join(p[1:])} l S\n" for p in parts)


def text(words, x, y):
    return f"BT /F 8 Tf {x * POINTS_PER_MM:.2f} {y * POINTS_PER_MM:.2f} Td ({words}) Tj ET\n"


def pulse(y, height=10, width=5):
    x = 5 + np.array([0, 1, 1, 1 + width, 1 + width, 2 + width])
    return stroke(x, y + height * np.array([0, 0, 1, 1, 0, 0]), style="0 G 1.5 w")


def grid(step=5):
    lines = [stroke([x, x], [10, 200], style="1 0.8 0.8 RG 0.2 w") for x in range(5, 290, step)]
    return "".join(lines + [stroke([5, 290], [y, y], style="") for y in range(10, 205, step)])


def dots():
    """A grid of filled dots, 5 mm apart."""
    places = np.mgrid[5:290:5, 80:130:5].reshape(2, -1).T * POINTS_PER_MM
    return "".join(f"{x:.2f} {y:.2f} 0.5 0.5 re\n" for x, y in places) + "f\n"


def scan():
    return "q 800 0 0 550 20 20 cm BI /W 1 /H 1 /BPC 8 /CS /G ID x EI Q\n"


def trace(values, y, first=0, fs=500, speed=25, gain=10, **pen):
    """Millivolts about the height `y`, from the place of the sample `first`."""
    return stroke(20 + (first + np.arange(len(values))) * speed / fs, y + gain * values, **pen)


def rows(leads, part=slice(None), label_at=7, record=ECG, **how):
    """One lead in each row."""
    return "".join(
        trace(record.signal[part, record.leads.index(lead)], 180 - 27 * row, **how)
        + text(lead, 21, 180 - 27 * row + label_at) * bool(label_at)
        for row, lead in enumerate(leads)
    )


def three_by_four(rhythm=("II",), same_time=False, one_line=False, chest_gain=10):
    page = grid()
    for row in range(3):
        y, parts = 170 - 35 * row, []
        for column in range(4):
            lead, first = 3 * column + row, 0 if same_time else 1250 * column
            parts.append(
                ECG.signal[first : first + 1250, lead] * (chest_gain / 10 if lead > 5 else 1)
            )
            page += text(ECG.leads[lead], 21 + 62.5 * column, y - 9)
            page += "" if one_line else trace(parts[-1][:1238], y, 1250 * column)
        page += trace(np.concatenate(parts), y) if one_line else ""
    for row, lead in enumerate(rhythm):
        page += trace(ECG.signal[:, ECG.leads.index(lead)], 60 - 25 * row)
        page += text(lead, 21, 51 - 25 * row)
    return page


def pdf(*pages, turned=False, zoom=1, stretch=1):
    """A4 pages. One that is `turned` is stored upright, and drawn on its side."""
    matrix = f"0 {zoom} -{zoom} 0 595 0" if turned else f"{zoom * stretch} 0 0 {zoom} 0 0"
    kids = " ".join(f"{4 + 2 * number} 0 R" for number in range(len(pages)))
    objects = [
        "<< /Type /Catalog /Pages 2 0 R >>",
        f"<< /Type /Pages /Count {len(pages)} /Kids [{kids}] >>",
        "<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>",
    ]
    for page in pages:
        content = f"{matrix} cm\n{page}"
        objects += [
            f"<< /Type /Page /Parent 2 0 R /MediaBox [0 0 {'595 842' if turned else '842 595'}] "
            f"/Resources << /Font << /F 3 0 R >> >> /Contents {len(objects) + 2} 0 R >>",
            f"<< /Length {len(content)} >>\nstream\n{content}\nendstream",
        ]
    file, table = "%PDF-1.4\n", f"xref\n0 {len(objects) + 1}\n0000000000 65535 f \n"
    for number, body in enumerate(objects, 1):
        table += f"{len(file):010} 00000 n \n"
        file += f"{number} 0 obj\n{body}\nendobj\n"
    end = f"trailer\n<< /Size {len(objects) + 1} /Root 1 0 R >>\nstartxref\n{len(file)}\n%%EOF\n"
    return (file + table + end).encode("latin-1")
