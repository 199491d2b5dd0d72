// Asks the browser for a passkey, and posts its answer. Without passkeys the page stays as it is.
if (window.PublicKeyCredential) {
  for (const each of document.querySelectorAll("[data-passkey-only]")) each.hidden = false;
  const form = document.querySelector("form[data-passkey]");
  if (form) offerPasskey(form);
}

async function offerPasskey(form) {
  const bytes = (text) =>
    Uint8Array.from(atob(text.replace(/-/g, "+").replace(/_/g, "/")), (c) => c.charCodeAt(0));
  const text = (buffer) =>
    btoa(String.fromCharCode(...new Uint8Array(buffer)))
      .replace(/\+/g, "-").replace(/\//g, "_").replace(/=/g, "");
  const publicKey = JSON.parse(form.dataset.passkey, (name, value) =>
    name === "challenge" ? bytes(value) : value);
  const listed = publicKey.allowCredentials ?? [publicKey.user, ...publicKey.excludeCredentials];
  for (const each of listed) each.id = bytes(each.id);

  function send(credential) {
    const response = {};
    for (const name of ["clientDataJSON", "attestationObject", "authenticatorData", "signature", "userHandle"]) {
      if (credential.response[name]) response[name] = text(credential.response[name]);
    }
    const { id, type } = credential;
    form.elements.credential.value = JSON.stringify({ id, rawId: id, type, response });
    HTMLFormElement.prototype.submit.call(form);
  }

  // A browser takes one request at a time.
  let pending;
  async function ask(mediation) {
    pending?.abort();
    pending = new AbortController();
    const options = { publicKey, mediation, signal: pending.signal };
    send(await navigator.credentials[publicKey.user ? "create" : "get"](options));
  }

  function tell(outcome) {
    for (const each of form.querySelectorAll("[data-outcome]")) {
      each.hidden = each.dataset.outcome !== outcome;
    }
  }

  async function autofill() {
    const field = document.getElementById("email");
    if (!field || "noAutofill" in form.dataset) return;
    if (!(await PublicKeyCredential.isConditionalMediationAvailable?.())) return;
    field.autocomplete = "email webauthn";
    await ask("conditional").catch(() => {});
  }

  async function prompt() {
    tell(null);
    try {
      await ask();
    } catch (error) {
      if (error.name === "AbortError") return;
      tell(error.name === "InvalidStateError" ? "exists" : "cancelled");
      autofill();
    }
  }

  form.querySelector("button").addEventListener("click", prompt);
  if ("atOnce" in form.dataset) prompt();
  else autofill();
}
