"""``make surface``: write the listing again."""

from tools.surface.listing import PATH, listing

if __name__ == "__main__":
    PATH.write_text(listing())
