// Browsers keep a URL's fragment from the server, so a provider's answer in one is posted on.
{
  const answer = [...new URLSearchParams(location.hash.slice(1))];
  history.replaceState(null, "", location.pathname + location.search);
  document.getElementById(answer.length ? "working" : "empty").hidden = false;
  if (answer.length) {
    const form = document.getElementById("forward");
    const field = ([name, value]) =>
      Object.assign(document.createElement("input"), { type: "hidden", name, value });
    form.append(...answer.map(field));
    // Called through the prototype, since a field named "submit" would hide the form's own method.
    HTMLFormElement.prototype.submit.call(form);
  }
}
