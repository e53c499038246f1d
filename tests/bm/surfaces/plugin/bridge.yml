apiVersion: botminter.dev/v1alpha1
kind: Bridge
metadata: {name: pigeon, displayName: Pigeon post}
spec:
  type: local
  configSchema: schema.json
  configDir: $BRIDGE_CONFIG_DIR
  lifecycle: {start: up, stop: down, health: alive}
  identity: {onboard: onboard, rotate-credentials: rotate, remove: remove, verify: verify}
  room: {create: room-create, list: room-list}
