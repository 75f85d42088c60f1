// A double click would use a code up, or make a secret, and then replace the answer with a refusal.
let sentAt = -Infinity;

window.addEventListener("submit", (event) => {
  if (event.defaultPrevented || event.target.method !== "post") return;
  if (event.timeStamp - sentAt < 3000) event.preventDefault();
  else sentAt = event.timeStamp;
});
