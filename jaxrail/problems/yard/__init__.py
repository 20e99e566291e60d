"""yard: roll-ins and roll-outs at a shunting yard."""
