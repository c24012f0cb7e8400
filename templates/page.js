// Every page works without this file. It saves the user a reload and a mistake.
"use strict";

/**
 * The server draws each state, so a change of state is a reload.
 * @param {string} shown
 */
async function watch(shown) {
  const patience = new AbortController();
  setTimeout(() => patience.abort(), 10000);
  try {
    const reply = await fetch(`${location.pathname}/status`, { signal: patience.signal });
    if (reply.ok && (await reply.text()) !== shown) {
      return location.reload();
    }
  } catch {
    // A phone drops its connections while the tiqr app is in front.
  }
  setTimeout(watch, 2000, shown);
}

const watched = document.querySelector("[data-watch]");
if (watched instanceof HTMLElement) {
  setTimeout(watch, 2000, watched.dataset.watch);
}

// A second click would throw away the reply that holds the recovery codes.
let sentAt = -Infinity;
addEventListener("submit", (event) => {
  if (event.timeStamp - sentAt < 10000) {
    event.preventDefault();
  } else {
    sentAt = event.timeStamp;
  }
});
addEventListener("pageshow", () => (sentAt = -Infinity));

const printButton = document.querySelector("#print");
if (printButton instanceof HTMLElement) {
  printButton.hidden = false;
  printButton.addEventListener("click", () => print());
}
