// Lays out the panels that the server sends, and notices when they stop coming.
const PATIENCE_MS = 4000
const PROBE_MS = 1000
const CHOICES = ["symbol", "unit", "level", "horizon", "zone", "book"]
let heardAt = performance.now()
let probing = null

function show(link) {
  const {number, ...panels} = link.frame instanceof Map ? Object.fromEntries(link.frame) : link.frame
  for (const [id, html] of Object.entries(panels)) document.getElementById(id).innerHTML = html
  link.shown = number
  heardAt = performance.now()
  document.body.classList.remove("cut-off")
  document.title = document.querySelector("[data-title]").dataset.title
}

function begin(link) {
  // The choices are kept in the address, so that they outlive a reload.
  const choices = new URLSearchParams(location.search)
  const here = Intl.DateTimeFormat().resolvedOptions().timeZone ?? ""
  const send = () => (link.choices = {...Object.fromEntries(choices), here})
  const choose = (event) => {
    const name = CHOICES.find((each) => event.target.closest(`[data-${each}]`))
    if (name === undefined) return
    choices.set(name, event.target.closest(`[data-${name}]`).dataset[name])
    history.replaceState(null, "", `?${choices}`)
    send()
  }
  // A row may be redrawn between a mouse's press and its release. A finger's press may be the start of a scroll.
  document.addEventListener("pointerdown", (event) => event.pointerType === "touch" || choose(event))
  document.addEventListener("click", choose)
  send()
  const box = document.getElementById("search")
  box.addEventListener("input", () => (link.search = box.value))
  link.search = box.value
  link.shown = "0"
  heardAt = performance.now()
  setInterval(checkPulse, 500)
}

function checkPulse() {
  if (performance.now() - heardAt > PATIENCE_MS) cutOff()
}

function cutOff() {
  document.body.classList.add("cut-off")
  document.title = "DISCONNECTED - streamtick"
}

// A server that has restarted knows nothing of this page, so it has to be loaded afresh.
function reloadOnceServed() {
  cutOff()
  probing ??= setInterval(async () => {
    const options = {method: "HEAD", cache: "no-store", signal: AbortSignal.timeout(PROBE_MS)}
    const answer = await fetch(document.querySelector("script[src]").src, options).catch(() => null)
    if (!answer?.ok) return
    clearInterval(probing)
    location.reload()
  }, PROBE_MS)
}
