"""yard plans the roll-ins and roll-outs at a shunting yard."""
