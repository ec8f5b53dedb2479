"""One battery to automate: usable charge, limits, combined buses, triggers and blueprints."""
