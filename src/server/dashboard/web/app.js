// Fetches the page that the address names, keeps it fresh, and sends responses. The server makes all the HTML.

const PACE_MS = 1500;
const TOKEN_KEY = "boardmates-token";

/** @param {string} id */
function element(id) {
  return /** @type {HTMLElement} */ (document.getElementById(id));
}

const page = element("page");
/**
 * The HTML that each region of the page was made from.
 * @type {Map<string, string>}
 */
const sources = new Map();
/** The version that the reader has been shown. Another one replaces it only when they ask. */
let pinned = "";
/** Counts requests, so that a slow answer never replaces a later one. */
let latest = 0;
let timer = 0;
let shownPath = "";
/** What the reader has entered. The form goes away for as long as a member holds the issue. */
let draft = { text: "", option: "", version: "" };

/**
 * @param {string} path
 * @param {object} [body]
 */
async function request(path, body) {
  const headers = { Authorization: `Bearer ${localStorage.getItem(TOKEN_KEY)}`, "Content-Type": "application/json" };
  try {
    const response = await fetch(path, body ? { method: "POST", headers, body: JSON.stringify(body) } : { headers });
    return { ok: response.ok, text: await response.text() };
  } catch {
    return { ok: false, text: "The dashboard does not answer. Is `bm dashboard` or the daemon still running?" };
  }
}

/**
 * Shows a notice, or hides it when there is no text. Backticks mark code.
 * @param {HTMLElement} notice
 * @param {string} text
 */
function tell(notice, text) {
  if (notice.dataset.text === text) return;
  const code = (/** @type {string} */ textContent) => Object.assign(document.createElement("code"), { textContent });
  notice.replaceChildren(...text.split("`").map((part, index) => (index % 2 ? code(part) : part)));
  notice.dataset.text = text;
  notice.hidden = !text;
}

async function refresh() {
  clearTimeout(timer);
  const turn = ++latest;
  const issue = location.hash.match(/^#\/issues\/(\d+)$/);
  const query = location.hash.match(/\?.*/)?.[0] ?? "";
  const path = issue ? `pages/issues/${issue[1]}` : "pages/home";
  const { ok, text } = await request(path + query);
  if (turn !== latest) return;
  const isNew = path !== shownPath;
  if (isNew) {
    page.replaceChildren();
    page.className = issue ? "issue" : "home";
    sources.clear();
    draft = { text: "", option: "", version: "" };
    pinned = "";
    element("changed").hidden = true;
    tell(element("receipt"), "");
  }
  if (ok) show(text);
  if (isNew && shownPath) {
    page.focus();
    scrollTo(0, 0);
  }
  shownPath = path;
  tell(element("problem"), ok ? "" : text);
  tell(element("link"), ok ? "Live" : "Not live");
  element("link").classList.toggle("live", ok);
  if (!document.hidden) timer = setTimeout(refresh, PACE_MS);
}

/** @param {string} html */
function show(html) {
  const template = Object.assign(document.createElement("template"), { innerHTML: html });
  const { title = "", version = "" } = template.content.getElementById("head")?.dataset ?? {};
  const isAnother = Boolean(pinned && version && version !== pinned);
  element("changed").hidden = !isAnother;
  if (isAnother) {
    for (const button of page.querySelectorAll("button")) button.disabled = true;
    return;
  }
  pinned ||= version;
  document.title = `${title} · Boardmates`;
  for (const region of [...template.content.children]) {
    if (sources.get(region.id) === region.outerHTML) continue;
    sources.set(region.id, region.outerHTML);
    const old = document.getElementById(region.id);
    if (old) replace(old, region);
    else page.append(region);
    restoreDraft(region);
  }
  for (const time of page.querySelectorAll("time")) date(time);
}

/**
 * Keeps what the reader had opened, scrolled to and focused.
 * @param {Element} old
 * @param {Element} region
 */
function replace(old, region) {
  const focused = old.contains(document.activeElement) ? document.activeElement : null;
  const kept = [...old.querySelectorAll("[id]")].map((was) => ({ was, left: was.scrollLeft, top: was.scrollTop }));
  old.replaceWith(region);
  for (const { was, left, top } of kept) {
    const now = document.getElementById(was.id);
    if (was instanceof HTMLDetailsElement && now instanceof HTMLDetailsElement) now.open = was.open;
    if (left || top) now?.scrollTo(left, top);
  }
  if (focused) (document.getElementById(focused.id) ?? page).focus({ preventScroll: true });
}

/** @param {Element} region */
function restoreDraft(region) {
  for (const text of region.querySelectorAll("textarea")) text.value = draft.text;
  for (const option of region.querySelectorAll("input")) {
    option.checked ||= draft.version === pinned && draft.option === option.value;
  }
}

/** @param {HTMLTimeElement} time */
function date(time) {
  const at = new Date(time.dateTime);
  const minutes = Math.floor((Date.now() - at.getTime()) / 60_000);
  /** @type {[number, Intl.RelativeTimeFormatUnit]} */
  const [size, unit] = minutes < 60 ? [1, "minute"] : minutes < 48 * 60 ? [60, "hour"] : [24 * 60, "day"];
  const words = new Intl.RelativeTimeFormat("en", { style: "short" }).format(-Math.floor(minutes / size), unit);
  time.textContent = minutes < 1 ? "just now" : words;
  time.title = at.toLocaleString();
}

/** @param {SubmitEvent} event */
async function respond(event) {
  event.preventDefault();
  const form = /** @type {HTMLFormElement} */ (event.target);
  const action = /** @type {HTMLButtonElement} */ (event.submitter).value;
  const fields = new FormData(form);
  const text = /** @type {HTMLTextAreaElement} */ (element("text"));
  text.required = action === "reject" || action === "answer";
  const isComplete = text.reportValidity();
  text.required = false;
  if (!isComplete || form.ariaBusy) return;
  const option = action === "approve" && fields.has("option") ? Number(fields.get("option")) : null;
  const { issue, version } = form.dataset;
  form.ariaBusy = "true";
  const reply = await request("responses", { issue: Number(issue), version, action, text: text.value, option });
  form.ariaBusy = null;
  element("receipt").className = `notice ${reply.ok ? "done" : "error"}`;
  tell(element("receipt"), reply.text);
  if (reply.ok) {
    text.value = "";
    draft.text = "";
    pinned = "";
  }
  refresh();
}

/** A link's token moves to storage, so that it stays out of the address bar. */
function arrive() {
  const token = location.hash.match(/^#token=(.+)/)?.[1];
  if (token) {
    localStorage.setItem(TOKEN_KEY, token);
    history.replaceState(null, "", "#/");
  }
  refresh();
}

page.addEventListener("submit", respond);
page.addEventListener("input", () => {
  const fields = new FormData(page.querySelector("form") ?? undefined);
  draft = { text: String(fields.get("text")), option: String(fields.get("option")), version: pinned };
});
page.addEventListener("click", (event) => {
  if (event.target === document.getElementById("jump")) element("respond").scrollIntoView({ block: "center" });
});
// A radio button would otherwise submit with the first button, which approves.
page.addEventListener("keydown", (event) => {
  if (event.key === "Enter" && event.target instanceof HTMLInputElement) event.preventDefault();
});
element("show-changed").addEventListener("click", async () => {
  pinned = "";
  tell(element("receipt"), "");
  await refresh();
  page.focus();
});
document.addEventListener("visibilitychange", refresh);
addEventListener("hashchange", arrive);
arrive();
