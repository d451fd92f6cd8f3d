"""``ecgnn review``: a worklist in the browser, whose corrections are saved as labels."""
