"""Speed and memory. Each module measures one thing and returns a Markdown table."""
