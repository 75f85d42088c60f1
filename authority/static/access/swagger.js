const home = document.getElementById("swagger");

// By default Swagger UI shows a badge from a validator on the internet.
SwaggerUIBundle({ domNode: home, url: home.dataset.schema, validatorUrl: null, deepLinking: true });
