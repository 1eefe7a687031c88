// The page as `gridscan explore` serves it: it asks by HTTP, and keeps its view in the address.

// The token leaves the address at once, so that a view can be shared without it. A cookie would
// also go to other users' servers on localhost, but local storage is this port's alone.
const { token, ...query } = Object.fromEntries(new URLSearchParams(location.search));
if (token) localStorage.setItem("gridscan token", token);
history.replaceState(null, "", `?${new URLSearchParams(query)}`);

async function ask(request) {
  const response = await fetch("ask", {
    method: "POST",
    headers: {
      "Content-Type": "application/json",
      Authorization: `token ${encodeURIComponent(localStorage.getItem("gridscan token") ?? "")}`,
    },
    body: JSON.stringify(request),
  });
  return response.ok ? response.json() : { failure: response.statusText };
}

function keep(query, name) {
  document.title = `${name} – gridscan`;
  history.replaceState(null, "", `?${new URLSearchParams(query)}`);
}

new Page(document.getElementById("explorer"), { ask, keep, query, watchesAlways: true });
