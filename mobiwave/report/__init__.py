"""One HTML page that shows an output folder, and needs no server and no network.

`folder` reads the tables and `records` makes a row of each record. `distributions` counts,
`figures` chooses and draws the figures, and `page` puts it all together.
"""
