"""Tables, figures and the HTML report, drawn from artifacts. Nothing here estimates."""
