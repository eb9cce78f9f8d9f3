// Keeps the parts marked data-live current. A part that someone is filling in is left alone, and the focus is kept.
const PAUSE_MS = 3000;
const rendered = new Map();
let heardAt = new Date();

function isBeingEdited(part) {
  const fields = [...part.querySelectorAll("input:not([type=hidden]), select")];
  return fields.some((field) => field === document.activeElement || field.value !== (field.defaultValue ?? field.value));
}

function replace(part, fresh) {
  const focused = part.contains(document.activeElement) && document.activeElement.id;
  const scrolled = [...part.querySelectorAll(".scroll")].map((each) => [each.id, each.scrollLeft]);
  rendered.set(part.id, fresh.innerHTML);
  part.replaceChildren(...fresh.childNodes);
  for (const [id, left] of scrolled) document.getElementById(id)?.scrollTo(left, 0);
  if (focused) document.getElementById(focused)?.focus({ preventScroll: true });
}

async function refresh() {
  const lost = document.getElementById("lost");
  try {
    const reply = await fetch(location.href, { signal: AbortSignal.timeout(8000) });
    if (reply.redirected || reply.status === 404) return location.reload(); // logged out, or the link is revoked
    if (!reply.ok) throw new Error(reply.statusText);
    const page = new DOMParser().parseFromString(await reply.text(), "text/html");
    for (const part of document.querySelectorAll("[data-live]")) {
      const fresh = page.getElementById(part.id);
      if (fresh && fresh.innerHTML !== rendered.get(part.id) && !isBeingEdited(part)) replace(part, fresh);
    }
    [heardAt, lost.hidden] = [new Date(), true];
  } catch {
    const text = lost.dataset.text ?? "Lost the server. This page is as of {time}. Trying again…";
    if (lost.hidden) lost.textContent = text.replace("{time}", heardAt.toLocaleTimeString());
    lost.hidden = false;
  }
  setTimeout(refresh, PAUSE_MS);
}

for (const part of document.querySelectorAll("[data-live]")) rendered.set(part.id, part.innerHTML);
if (rendered.size) setTimeout(refresh, PAUSE_MS);
