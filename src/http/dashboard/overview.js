// The view of the running engine.

import { drawRefusals, drawRoom } from "./admission.js";
import { drawAlerts } from "./alerts.js";
import { ask } from "./api.js";
import { drawCache } from "./cache.js";
import { drawDevices } from "./devices.js";
import { byId } from "./dom.js";
import { hasRates, record } from "./history.js";
import { drawStreams, fetchStreams, listenToStreams } from "./streams.js";
import { drawSummary } from "./summary.js";
import { drawTiers } from "./tiers.js";
import { drawMaintenance } from "./maintenance.js";

const REFRESH_MS = 2000;

/** There are no rates until the second look, so that comes early. */
const SECOND_LOOK_MS = 500;

export function listen(refresh) {
  byId("room-rate").addEventListener("change", refresh);
  listenToStreams(refresh);
}

export async function draw() {
  const status = await ask("status");
  record(status);
  const [room, streams] = await Promise.all([ask("room", { rate: byId("room-rate").value }), fetchStreams()]);
  for (const drawPart of [drawAlerts, drawSummary, drawTiers, drawDevices, drawRefusals, drawCache, drawMaintenance]) {
    drawPart(status);
  }
  drawRoom(room, status);
  drawStreams(streams);
  return hasRates() ? REFRESH_MS : SECOND_LOOK_MS;
}
