// The page as `gridscan explore` serves it: it asks by HTTP, and keeps its view in the address.

async function ask(request) {
  const response = await fetch("ask", {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(request),
  });
  return response.ok ? response.json() : { failure: response.statusText };
}

function keep(query, name) {
  document.title = `${name} – gridscan`;
  history.replaceState(null, "", `?${new URLSearchParams(query)}`);
}

const query = Object.fromEntries(new URLSearchParams(location.search));
new Page(document.getElementById("explorer"), { ask, keep, query, watchesAlways: true });
