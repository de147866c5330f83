# The fleet's page and the visit schedule. It uses the ConfigMap and Secret of wearwatch.yaml.
# Reading the page, and making entries on it, need a token:
#   kubectl create secret generic wearwatch-page --from-literal=token="$(openssl rand -hex 16)"
apiVersion: v1
kind: Service
metadata:
  name: wearwatch-serve
  labels: { app.kubernetes.io/name: wearwatch-serve }
spec:
  selector: { app.kubernetes.io/name: wearwatch-serve }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wearwatch-serve
  labels: { app.kubernetes.io/name: wearwatch-serve }
spec:
  # Two at once would both publish visits.
  replicas: 1
  strategy: { type: Recreate }
  selector:
    matchLabels: { app.kubernetes.io/name: wearwatch-serve }
  template:
    metadata:
      labels: { app.kubernetes.io/name: wearwatch-serve }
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
        - name: serve
          image: wearwatch:local
          args: [serve]
          env:
            - name: WEARWATCH_PAGE_TOKEN
              valueFrom:
                secretKeyRef: { name: wearwatch-page, key: token, optional: true }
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
            failureThreshold: 8
          # Not /readyz: while Kafka is down, the page must stay reachable to say so.
          readinessProbe:
            httpGet: { path: /livez, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 250m, memory: 512Mi }
            limits: { cpu: "2", memory: 2Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: plant, mountPath: /etc/wearwatch, readOnly: true }
            - { name: kafka, mountPath: /etc/wearwatch-kafka, readOnly: true }
            - { name: scratch, mountPath: /tmp }
      volumes:
        - { name: plant, configMap: { name: wearwatch-plant } }
        - { name: kafka, secret: { secretName: wearwatch-kafka, optional: true } }
        - { name: scratch, emptyDir: {} }
