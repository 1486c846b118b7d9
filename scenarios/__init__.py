"""Built-in scenarios, as TOML files. Installed as `hydrogym.scenarios`."""
