// Codes and approvals work once. A double click would spend one on an answer that the browser
// throws away, and then show the refusal of the second request.
{
  const PAUSE_MS = 4000;
  let sentAt = -Infinity;
  addEventListener("submit", (event) => {
    if (event.timeStamp - sentAt < PAUSE_MS) event.preventDefault();
    else sentAt = event.timeStamp;
  });
  addEventListener("pagehide", () => (sentAt = -Infinity));
}

// Phones reload a tab that was left for another app. That must not send a spent code again.
{
  const form = document.querySelector("form[data-reload]");
  if (form) history.replaceState(null, "", form.dataset.reload);
}
