const home = document.getElementById("swagger");

// By default Swagger UI shows a badge from a validator on the internet.
SwaggerUIBundle({
  domNode: home,
  url: `${home.dataset.schema}?format=json`,
  validatorUrl: null,
  deepLinking: true,
  tagsSorter: "alpha",
  defaultModelsExpandDepth: -1,
});
