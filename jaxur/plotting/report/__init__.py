"""One self-contained HTML page, and the spelling of table cells that it shares with the terminal."""
