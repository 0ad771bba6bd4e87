import { afterAll, beforeAll, describe, expect, test } from "bun:test"
import { join } from "node:path"
import { until } from "../support/processes.ts"
import { chromiumPath, launch, openPage, settled, views, visit } from "./browser.ts"
import { fillLarge } from "./large.ts"
import { newDashboard, workflowFile } from "./support.ts"
import { markup } from "./workflow.ts"

const button = (within, name) => within.getByRole("button", { name, exact: true })
const card = (page, name) => page.getByRole("region", { name, exact: true })
const sees = (locator, text) => locator.filter({ hasText: text }).first().waitFor()

describe.skipIf(chromiumPath === undefined)("in Chromium", () => {
  let browser = null
  let ui = null
  beforeAll(async () => {
    ;[browser, ui] = await Promise.all([launch(), newDashboard()])
  })
  afterAll(() => Promise.all([browser?.close(), ui?.[Symbol.asyncDispose]()]))

  test("empty views say what to do next", async () => {
    await using page = await openPage(browser, ui.url)
    await page.goto("/")
    for (const path of views.filter((each) => each !== "/sql")) {
      await page.locator(`nav a[href="${path}"]`).click()
      await page.locator(".empty").first().waitFor()
      expect(await page.locator("main code").first().textContent()).toMatch(/snap |mark_file/)
    }
  })

  test("a run is watched to its end, with a retry and an approval, and markup stays text", async () => {
    await using page = await openPage(browser, ui.url)
    const status = page.locator(".page-title .status")
    const node = (name) => page.locator(".node", { hasText: name })
    const showsNoMarkup = async () => expect(await page.locator("main img, main b").count()).toBe(0)
    await page.goto("/runs")
    await sees(page.locator("main"), "No runs yet")

    ui.start(["worker", workflowFile])
    ui.start(["run", workflowFile, "--id", "weekly", "--param", `gate=${join(ui.folder, "gate")}`])
    await page.getByRole("link", { name: "weekly" }).click()
    await sees(node("gather"), "running")
    await sees(node("piece"), "×8")
    expect(await page.locator(".node").count()).toBe(5)
    await showsNoMarkup()

    await node("gather").click()
    await sees(card(page, "Output"), `gathering ${markup}`)
    await sees(card(page, "Checkpoints"), "opened")
    await sees(card(page, "Input"), '"apiKey": "[secret]"')
    expect(await page.content()).not.toContain("sk-never")
    await showsNoMarkup()
    ui.write("gate", "")
    await sees(card(page, "Output"), "gathered")
    await sees(status, "completed")
    await sees(page.locator(".notice"), 'Warning. The step "twice"')

    await page.goBack()
    await sees(page.locator(".notice"), 'gather: The step "twice"')
    await sees(node("fragile"), "failed")
    await sees(node("piece"), "8 succeeded")
    await sees(status, "failed")
    await node("fragile").click()
    await sees(page.getByRole("alert"), `broke on ${markup}`)
    await showsNoMarkup()
    await button(page, "Retry").click()
    await sees(card(page, "Result"), "mended")
    await sees(card(page, "Cost"), "$0.15")

    await card(page, "Leads to").getByRole("link", { name: "Approve" }).click()
    await sees(page.locator("main"), "Waits for an agent or a person")
    expect(await page.locator("h1").textContent()).toBe(`Approve ${markup}`)
    await showsNoMarkup()
    await button(page, "Complete").click()
    const dialog = page.getByRole("dialog")
    await dialog.getByLabel("Result").fill("{ approved")
    await button(dialog, "Complete").click()
    await sees(dialog.getByRole("alert"), "The result")
    expect(await dialog.getByLabel("Result").inputValue()).toBe("{ approved")
    await dialog.getByLabel("Result").fill('{ "approved": true }')
    await button(dialog, "Complete").click()
    await sees(status, "completed")

    await page.goto("/runs/weekly?tab=result")
    await sees(card(page, "Result"), '"approved": true')
    await page.getByRole("link", { name: "Timeline" }).click()
    await page.locator(".lane.critical").first().waitFor()
    const critical = await page.locator(".lane.critical .name").allTextContents()
    expect(critical.map((name) => name.split(" ")[0])).toEqual(["gather", "piece", "fragile", "Approve", "publish"])
    expect(await page.locator(".lane", { hasText: "fragile" }).locator(".span").count()).toBe(2)
  })

  test("tasks are added, edited, found and changed in bulk, by keyboard too", async () => {
    await using page = await openPage(browser, ui.url)
    const dialog = page.getByRole("dialog")
    await ui.act("save", { fields: { title: "Paint the fence" } })
    await page.goto("/board")
    await button(page, "New task").click()
    await dialog.getByLabel("Title").fill("Paint the door")
    await page.keyboard.press("Enter")
    await button(page, "Edit").click()
    await dialog.getByLabel("Tags").fill("wood, outside")
    await button(dialog, "Save").click()
    await sees(card(page, "Details"), "outside")
    // The change can be shown before the dialog has closed, and until then shortcuts are off.
    await dialog.waitFor({ state: "detached" })

    await page.keyboard.type("gt/")
    await page.keyboard.type("paint")
    await page.waitForURL("/tasks?q=paint")
    await until(async () => (await page.locator("tbody tr").count()) === 2)
    await page.keyboard.press("Escape")
    await page.keyboard.type("jxjx")
    await button(page.getByRole("toolbar"), "Complete").click()
    await button(dialog, "Complete").click()
    await sees(page.locator(".tabs"), "Succeeded2")
  })

  test("a task that waits says for what, and is sent its signal", async () => {
    await using page = await openPage(browser, ui.url)
    ui.start(["worker", workflowFile])
    await ui.snap("enqueue", "listen", "--tasks", workflowFile)
    await page.goto("/tasks?q=listen")
    await sees(page.locator("tbody tr"), 'the signal "go"')
    await page.getByRole("link", { name: "listen" }).click()
    await sees(card(page, "Waits"), "waiting")
    await button(page, "Signal…").click()
    const dialog = page.getByRole("dialog")
    await dialog.getByLabel("Value").fill(JSON.stringify(markup))
    await button(dialog, "Send").click()
    await sees(card(page, "Result"), "bold")
    await sees(card(page, "Signals"), "Taken by go")
    expect(await page.locator("main img, main b").count()).toBe(0)
  })

  test("agents show their thoughts and marks, and can be sent away", async () => {
    await using page = await openPage(browser, ui.url)
    await page.goto("/workers")
    const call = await ui.mcp()
    await call("connect", { worker_id: "builder" })
    await call("create", { id: "wall", title: "Build the wall" })
    await call("claim", { worker_id: "builder", task: "wall" })
    await call("thinking", { agent: "builder", thought: markup })
    await call("mark_file", { agent: "builder", file: "src/wall.ts" })
    await sees(card(page, "builder"), markup)
    await sees(card(page, "builder"), "src/wall.ts")
    await button(page, "Disconnect").click()
    await button(page.getByRole("dialog"), "Disconnect").click()
    await sees(page.locator("main"), "No agent is connected")
    expect((await ui.read("task", { task: "wall" })).status).toBe("pending")
  })

  test("the console runs a SELECT from a shared link only when asked, and refuses a write", async () => {
    await using page = await openPage(browser, ui.url)
    await page.goto(`/sql?${new URLSearchParams({ sql: "SELECT 6 * 7 AS answer" })}`)
    await settled(page)
    expect(await card(page, "Result").count()).toBe(0)
    await button(page, "Run").click()
    await sees(card(page, "Result"), "42")
    await page.getByLabel("Query").fill("DELETE FROM tasks")
    await page.keyboard.press("Control+Enter")
    await sees(page.getByRole("alert"), "SELECT")
  })

  test("the theme is remembered, and a lost server is shown", async () => {
    await using own = await newDashboard()
    await using page = await openPage(browser, own.url, { colorScheme: "dark" })
    const background = () => page.evaluate(() => getComputedStyle(document.documentElement).backgroundColor)
    await page.goto("/")
    const dark = await background()
    await button(page, "Theme: System").click()
    await page.reload()
    await settled(page)
    expect(await background()).not.toBe(dark)
    own.server.kill("SIGINT")
    await sees(page.getByRole("status"), "Offline")
    expect((await own.server.ended()).code).toBe(0)
  })

  test("with 100,000 tasks every view is small, and fits a phone", async () => {
    await using large = await newDashboard()
    await fillLarge(large, 100_000)
    await using page = await openPage(browser, large.url, { viewport: { width: 390, height: 844 } })
    const ofRun = ["", "?open=resize", "?tab=timeline", "?tab=tasks&page=200"].map((query) => `/runs/wide${query}`)
    await page.goto("/sql")
    for (const path of [...views, ...ofRun, "/tasks/1", "/tasks/10000", "/graph?focus=1"]) {
      await visit(page, path)
      const seen = await page.evaluate(() => ({
        isSmall: document.querySelectorAll("*").length < 2500,
        fits: document.documentElement.scrollWidth <= innerWidth,
        alert: document.querySelector("[role=alert]")?.textContent,
      }))
      expect({ path, ...seen }).toEqual({ path, isSmall: true, fits: true, alert: undefined })
    }
    await visit(page, "/tasks")
    await page.getByRole("link", { name: "Next page" }).click()
    await sees(page.locator(".pager"), "51–100 of 100,000")
  })
})
