# Tells people of alarms. It uses the ConfigMap and Secret of wearwatch.yaml, and one more Secret:
#   kubectl create secret generic wearwatch-forward --from-env-file=forward.env
# That file sets WEARWATCH_NOTIFY, and any variable that a route's `url_env` names.
# For a webhook or Alertmanager, copy this under another name, with a Secret of its own.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wearwatch-forward
  labels: { app.kubernetes.io/name: wearwatch-forward }
spec:
  # A second one would stand by.
  replicas: 1
  selector:
    matchLabels: { app.kubernetes.io/name: wearwatch-forward }
  template:
    metadata:
      labels: { app.kubernetes.io/name: wearwatch-forward }
      annotations:
        prometheus.io/scrape: "true"
        prometheus.io/port: "8000"
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: forward
          image: wearwatch:local
          args: [forward]
          envFrom:
            - secretRef: { name: wearwatch-forward }
          ports:
            - { name: http, containerPort: 8000 }
          startupProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 5
            failureThreshold: 60
          livenessProbe:
            httpGet: { path: /livez, port: http }
            periodSeconds: 15
            timeoutSeconds: 10
          resources:
            requests: { cpu: 50m, memory: 256Mi }
            limits: { cpu: "1", memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: plant, mountPath: /etc/wearwatch, readOnly: true }
            - { name: kafka, mountPath: /etc/wearwatch-kafka, readOnly: true }
      volumes:
        - { name: plant, configMap: { name: wearwatch-plant } }
        - { name: kafka, secret: { secretName: wearwatch-kafka, optional: true } }
